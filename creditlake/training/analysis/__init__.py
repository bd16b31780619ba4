"""Tables that describe the training sample, and help an analyst to choose features."""
