"""Readers of users' samples: tables, workbooks, NMEA logs and rasters."""
