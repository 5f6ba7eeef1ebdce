"""A folder a family, an algorithm a file: arrays in, a result out, no scikit-learn."""
