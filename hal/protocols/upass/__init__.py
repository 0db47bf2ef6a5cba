"""The uPASS readers' protocol: lines of ASCII hex with no checksum, their layouts, commands and registers."""
