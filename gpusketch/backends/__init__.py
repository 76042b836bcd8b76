"""The kernels, written once per kind of device behind one interface."""
