"""Tests of the simulated drive that need no kernel."""
