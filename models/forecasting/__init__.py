"""From a calibrated model to quantiles of what will be reported."""
