"""Decision trees and their sums, exact and smoothed."""
