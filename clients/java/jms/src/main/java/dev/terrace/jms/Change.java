package dev.terrace.jms;

import java.util.Optional;

/** A key's new state. Without a value it is a removal. */
record Change(byte[] key, Optional<byte[]> value, Stamp stamp) {}
