"""One algorithm a file: arrays in, a result out, no scikit-learn."""
