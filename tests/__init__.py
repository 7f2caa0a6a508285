# A regular package, so that it is found before any stray `tests` that a dependency installs.
