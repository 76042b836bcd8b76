"""What all sketches share: inputs, validation, merging, sizing and the saved format."""
