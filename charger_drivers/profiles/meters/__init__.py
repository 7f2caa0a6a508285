"""Profiles of meters and inverters: register maps, with their signs, model codes and SunSpec models."""
