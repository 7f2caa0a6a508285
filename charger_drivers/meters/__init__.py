"""The site's meters as devices: an emulated meter, its server, and a driver."""
