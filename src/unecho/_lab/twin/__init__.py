"""The differentiable twin of each kernel. Tests hold every pair together."""
