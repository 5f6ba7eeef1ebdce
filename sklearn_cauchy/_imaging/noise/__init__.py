"""The law of an image's noise, and the changes of units that make that noise white."""
