"""The pooled member of `auto`: weeks or months of many regions, with their seasons, forecast together."""
