"""The Netronix protocol of the NANO-U: one command set, framed for UART or for I2C and SPI."""
