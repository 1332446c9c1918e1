"""The functions that `hybridcast` exports. Each turns its arguments into the options of its command's job."""
