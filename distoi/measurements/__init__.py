"""What the methods ask of any data, whether on the paper's grid or on the real sky."""
