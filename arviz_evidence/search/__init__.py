"""Look for posterior mass that the draws lack, and draw from it."""
