package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.ObjectInputFilter;
import java.io.ObjectInputStream;
import java.io.Serializable;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.ZonedDateTime;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Date;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.UUID;
import org.junit.jupiter.api.Test;

class SerializationTest {
    record Order(String item, List<Long> lines) implements Serializable {}

    static final class Tripwire implements Serializable {
        private static final long serialVersionUID = 1;
        static volatile boolean read;

        private void readObject(ObjectInputStream input) {
            read = true;
        }
    }

    private static Codec<Object> allowing(String... patterns) {
        return Codec.serialization(Object.class, ClassFilter.valueTypesAnd(patterns), Order.class.getClassLoader());
    }

    @Test
    void valueTypesNeedNoPattern() {
        Codec<Object> codec = allowing();
        List<Object> values = List.of(
                1, 'c', "text", new BigDecimal("1.50"), UUID.randomUUID(), new Date(), ZonedDateTime.now(),
                new HashMap<>(Map.of("a", Set.of(1L))), new ArrayList<>(List.of(Duration.ZERO)), Arrays.asList(1, 2),
                new HashSet<>(Set.of(1)), Collections.unmodifiableMap(new TreeMap<>(Map.of(1, 2))), List.of(),
                EnumSet.of(java.time.DayOfWeek.MONDAY));
        assertEquals(values, codec.decode(codec.encode(values)));
        assertArrayEquals(new int[][] {{1}}, (int[][]) codec.decode(codec.encode(new int[][] {{1}})));
    }

    @Test
    void aClassOutsideTheFilterIsNeitherWrittenNorRead() {
        byte[] bytes = allowing("dev.terrace.**").encode(List.of(new Tripwire()));
        var unread = assertThrows(IllegalArgumentException.class, () -> allowing().decode(bytes));
        assertTrue(unread.getMessage().contains(Tripwire.class.getName()), unread.getMessage());
        assertFalse(Tripwire.read);
        assertThrows(IllegalArgumentException.class, () -> allowing().encode(new Tripwire()));
        assertThrows(IllegalArgumentException.class, () -> allowing("!java.util.Date").encode(new Date()));
    }

    @Test
    void aPartThatIsNotSerializableIsNamed() {
        var failure = assertThrows(IllegalArgumentException.class, () -> allowing().encode(List.of(new Thread())));
        assertTrue(failure.getMessage().contains("NotSerializableException: java.lang.Thread"), failure.getMessage());
    }

    @Test
    void anUndecidedFilterRefuses() {
        var order = new Order("tea", List.of(1L));
        byte[] bytes = allowing(Order.class.getName()).encode(order);
        assertEquals(order, allowing(Order.class.getName()).decode(bytes));
        var undecided = Codec.serialization(Order.class, info -> ObjectInputFilter.Status.UNDECIDED,
                getClass().getClassLoader());
        assertThrows(IllegalArgumentException.class, () -> undecided.decode(bytes));
    }

    @Test
    void malformedBytesAreRefused() {
        byte[] array = allowing().encode(new long[0]);
        ByteBuffer.wrap(array).putInt(array.length - Integer.BYTES, 1_000_000);
        var tooLong = assertThrows(IllegalArgumentException.class, () -> allowing().decode(array));
        assertTrue(tooLong.getMessage().contains("more elements"), tooLong.getMessage());
        assertThrows(IllegalArgumentException.class, () -> allowing().decode(new byte[] {1, 2}));
        var numbers = Codec.serialization(Long.class, ClassFilter.valueTypesAnd(), getClass().getClassLoader());
        assertThrows(IllegalArgumentException.class, () -> numbers.decode(allowing().encode("text")));
    }
}
