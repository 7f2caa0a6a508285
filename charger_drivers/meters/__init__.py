"""The site's meters as devices: their profiles, an emulated meter, its registers, and a driver."""
