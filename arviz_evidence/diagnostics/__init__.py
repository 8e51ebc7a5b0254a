"""The checks that decide whether an estimate is reliable."""
