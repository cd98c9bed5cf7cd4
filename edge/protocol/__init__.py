"""The wire protocol between robots and station: messages and topics, with no I/O."""
