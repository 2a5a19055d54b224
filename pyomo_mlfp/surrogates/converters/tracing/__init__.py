"""Records of what a model computes, shared by the torch and ONNX converters."""
