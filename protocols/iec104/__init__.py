"""The controlled station's end of IEC 60870-5-104, on hat-drivers."""
