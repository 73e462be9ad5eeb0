"""The parts of check_spatial.py: random and real shapes, a case for each function, and the ways to compare answers."""
