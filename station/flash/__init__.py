"""Putting the runtime on a board: one bundle, which goes onto a card or over ssh, and installs itself."""
