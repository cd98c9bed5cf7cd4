"""Putting the runtime on a board: one bundle, sent by SD card or over ssh, which installs itself."""
