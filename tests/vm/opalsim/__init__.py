"""A simulated TCG Opal 2 drive behind NVMe/TCP. See docs/opal-simulator.md."""
