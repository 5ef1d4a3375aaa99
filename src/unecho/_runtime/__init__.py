"""What runs when echo is cancelled: framing, alignment and model files around the kernels. No PyTorch."""
