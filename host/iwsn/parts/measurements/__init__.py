"""The shipped measurements, as each file in firmware/measurements declares itself."""
