"""The inner level: dependent variables follow from independent ones, with exact derivatives."""
