"""The command line, the room simulator and the measuring tools."""
