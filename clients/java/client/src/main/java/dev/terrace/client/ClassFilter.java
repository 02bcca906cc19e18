package dev.terrace.client;

import java.io.ObjectInputFilter;
import java.util.ArrayList;
import java.util.List;

/** Filters for {@link Codec#serialization}. */
public final class ClassFilter {
    private static final String LIMITS = "maxdepth=40;maxarray=16777216";
    // Object and Map.Entry are the element types of the arrays that collections allocate.
    private static final String VALUE_TYPES = """
            java.lang.Boolean java.lang.Byte java.lang.Character java.lang.Short java.lang.Integer java.lang.Long
            java.lang.Float java.lang.Double java.lang.Number java.lang.String java.lang.Enum java.lang.Object
            java.math.BigDecimal java.math.BigInteger java.net.URI java.time.*
            java.sql.Date java.sql.Time java.sql.Timestamp
            java.util.Date java.util.UUID java.util.Locale java.util.Currency java.util.BitSet
            java.util.ArrayList java.util.LinkedList java.util.ArrayDeque java.util.Arrays$ArrayList
            java.util.HashMap java.util.LinkedHashMap java.util.TreeMap java.util.EnumMap java.util.Map$Entry
            java.util.HashSet java.util.LinkedHashSet java.util.TreeSet
            java.util.EnumSet java.util.EnumSet$SerializationProxy java.util.RegularEnumSet java.util.JumboEnumSet
            java.util.AbstractMap$SimpleEntry java.util.AbstractMap$SimpleImmutableEntry
            java.util.CollSer java.util.ImmutableCollections$*
            java.util.Collections$Empty* java.util.Collections$Singleton* java.util.Collections$Unmodifiable*
            """;

    private ClassFilter() {}

    /**
     * Allows the JDK's numbers, text, dates and common collections, arrays of what is allowed, and what the patterns
     * match. They are those of {@link ObjectInputFilter.Config#createFilter}, such as {@code com.shop.**},
     * {@code !com.shop.Secret} or {@code maxdepth=100}, and they take precedence.
     */
    public static ObjectInputFilter valueTypesAnd(String... patterns) {
        var all = new ArrayList<>(List.of(LIMITS));
        for (String group : patterns) {
            all.addAll(List.of(group.strip().split("[\\s,;]+")));
        }
        all.addAll(List.of(VALUE_TYPES.strip().split("\\s+")));
        return ObjectInputFilter.Config.createFilter(String.join(";", all));
    }
}
