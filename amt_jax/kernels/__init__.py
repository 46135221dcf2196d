"""The faster forms of layers, for each platform. Each is tested equal to the plain one."""
