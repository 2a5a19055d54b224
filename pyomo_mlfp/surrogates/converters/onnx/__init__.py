"""The converter for ONNX models."""
