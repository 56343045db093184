"""The station process: journal, records, Modbus, MMS and the web page. Protection never waits for it."""
