package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import org.junit.jupiter.api.Test;

class CodecTest {
    @Test
    void longsAreDecimalText() {
        assertArrayEquals("-9223372036854775808".getBytes(UTF_8), Codec.LONG.encode(Long.MIN_VALUE));
        assertEquals(42, Codec.LONG.decode("42".getBytes(UTF_8)));
        assertThrows(IllegalArgumentException.class, () -> Codec.LONG.decode(new byte[0]));
    }

    @Test
    void textIsNeverRepaired() {
        assertArrayEquals("grüß 🌄".getBytes(UTF_8), Codec.UTF8.encode("grüß 🌄"));
        assertThrows(IllegalArgumentException.class, () -> Codec.UTF8.encode("\ud800"));
        assertThrows(IllegalArgumentException.class, () -> Codec.UTF8.decode(new byte[] {(byte) 0xff}));
    }
}
