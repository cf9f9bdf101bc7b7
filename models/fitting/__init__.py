"""From reported data to a calibrated model."""
