"""M-estimates on all the columns, with and without a ridge penalty."""
