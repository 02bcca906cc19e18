package dev.terrace.client;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InvalidClassException;
import java.io.ObjectInputFilter;
import java.io.ObjectInputStream;
import java.io.ObjectOutputStream;
import java.io.ObjectStreamClass;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** Java serialization, of only those classes that a filter allows. */
final class SerializationCodec<T> implements Codec<T> {
    /** A hash table can have this many slots for each byte of its entries, and at least the second number. */
    private static final long SLOTS_PER_BYTE = 8;
    private static final long SMALL_ARRAY = 1024;

    private record ClassInfo(Class<?> serialClass) implements ObjectInputFilter.FilterInfo {
        @Override
        public long arrayLength() {
            return -1;
        }

        @Override
        public long depth() {
            return 1;
        }

        @Override
        public long references() {
            return 0;
        }

        @Override
        public long streamBytes() {
            return 0;
        }
    }

    private final Class<T> type;
    private final ObjectInputFilter filter;
    private final ClassLoader loader;

    SerializationCodec(Class<T> type, ObjectInputFilter filter, ClassLoader loader) {
        this.type = Objects.requireNonNull(type, "type");
        this.loader = Objects.requireNonNull(loader, "loader");
        // A stream's own filter replaces the JVM's, whose refusals must still count.
        this.filter = ObjectInputFilter.merge(
                ObjectInputFilter.rejectUndecidedClass(Objects.requireNonNull(filter, "filter")),
                ObjectInputFilter.Config.getSerialFilter());
    }

    @Override
    public byte[] encode(T value) {
        var bytes = new ByteArrayOutputStream();
        try (var output = new Output(bytes)) {
            output.writeObject(value);
            // Afterwards, since a stream that fails writes its own exception, whose refusal would hide the cause.
            output.classes.forEach(written -> check(new ClassInfo(written)));
        } catch (IOException e) {
            throw new IllegalArgumentException("cannot serialize a " + value.getClass().getName() + ": " + e, e);
        }
        return bytes.toByteArray();
    }

    @Override
    public T decode(byte[] bytes) {
        Object value;
        try (var input = new Input(bytes)) {
            value = input.readObject();
        } catch (IOException | ClassNotFoundException e) {
            Throwable reason = e instanceof InvalidClassException && e.getCause() != null ? e.getCause() : e;
            throw new IllegalArgumentException("cannot deserialize the bytes: " + reason.getMessage(), e);
        }
        if (!type.isInstance(value)) {
            String found = value == null ? "null" : "a " + value.getClass().getName();
            throw new IllegalArgumentException("the bytes hold " + found + ", and not a " + type.getName());
        }
        return type.cast(value);
    }

    /** Throws, since a mere refusal does not name the class. */
    private ObjectInputFilter.Status check(ObjectInputFilter.FilterInfo info) {
        ObjectInputFilter.Status status = filter.checkInput(info);
        if (status != ObjectInputFilter.Status.REJECTED) {
            return status;
        }
        Class<?> seen = info.serialClass();
        boolean byName = seen != null && filter.checkInput(new ClassInfo(seen)) == ObjectInputFilter.Status.REJECTED;
        throw new IllegalArgumentException(byName
                ? "the class filter does not allow " + seen.getTypeName()
                : "the object is beyond the class filter's limits, at depth " + info.depth());
    }

    /** Lists its classes, which are checked on writing too, or a put would succeed and every get of it fail. */
    private final class Output extends ObjectOutputStream {
        final List<Class<?>> classes = new ArrayList<>();

        Output(ByteArrayOutputStream bytes) throws IOException {
            super(bytes);
        }

        @Override
        protected void annotateClass(Class<?> written) {
            classes.add(written);
        }
    }

    private final class Input extends ObjectInputStream {
        Input(byte[] bytes) throws IOException {
            super(new ByteArrayInputStream(bytes));
            setObjectInputFilter(info -> {
                if (info.arrayLength() > SMALL_ARRAY + SLOTS_PER_BYTE * bytes.length) {
                    throw new IllegalArgumentException("they announce more elements than they can hold");
                }
                return check(info);
            });
        }

        @Override
        protected Class<?> resolveClass(ObjectStreamClass description) throws IOException, ClassNotFoundException {
            try {
                return Class.forName(description.getName(), false, loader);
            } catch (ClassNotFoundException primitiveOrAbsent) {
                return super.resolveClass(description);
            }
        }
    }
}
