"""From observations to a judged image: the one path of the command, the Python API and sweeps."""
