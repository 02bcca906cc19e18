package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.nio.ByteBuffer;
import java.time.DayOfWeek;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.Date;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.junit.jupiter.api.Test;
import org.springframework.cache.interceptor.SimpleKey;

class KeyCodecTest {
    private record Search(Set<String> words, Map<String, Integer> limits) {}

    private final KeyCodec codec = new KeyCodec();

    @Test
    void equalKeysGiveEqualBytes() {
        var limits = Map.of("x", 1, "y", 2);
        assertArrayEquals(
                codec.encode(new Search(new LinkedHashSet<>(List.of("a", "b")), limits)),
                codec.encode(new Search(new LinkedHashSet<>(List.of("b", "a")), new TreeMap<>(limits))));
        assertArrayEquals(codec.encode(new Date(1)), codec.encode(new java.sql.Date(1)));
        assertArrayEquals(codec.encode(new Date(1)), codec.encode(new java.sql.Time(1)));
    }

    @Test
    void differentKeysGiveDifferentBytes() {
        List<Object> keys = List.of(
                "1", 1, 1L, 2L, '1', "?", "\ud800", "x".repeat(5000), "x".repeat(5001), List.of(1), Set.of(1),
                List.of(List.of(), 1), List.of(List.of(1)), SimpleKey.EMPTY, new SimpleKey(1, null),
                new SimpleKey(null, 1), DayOfWeek.MONDAY, DayOfWeek.FRIDAY, LocalDate.MIN, LocalDate.MAX,
                new byte[] {1}, new byte[] {2});
        assertEquals(keys.size(), keys.stream().map(codec::encode).map(ByteBuffer::wrap).distinct().count());
    }

    @Test
    void keysWithoutAValueAreRefused() {
        var loop = new ArrayList<Object>();
        loop.add(loop);
        assertThrows(IllegalArgumentException.class, () -> codec.encode(loop));
        assertThrows(IllegalArgumentException.class, () -> codec.encode(new SimpleKey(1, new Object())));
    }
}
