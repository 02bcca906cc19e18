package dev.terrace.client;

import jakarta.transaction.TransactionManager;
import java.lang.reflect.Method;
import java.util.Optional;

/** By reflection, because the manager's library may be absent, or be built for {@code javax.transaction}. */
record StaticMethodLookup(Method getter) implements TransactionManagerLookup {
    static TransactionManagerLookup of(String className, String methodName) {
        try {
            Class<?> owner = Class.forName(className, false, StaticMethodLookup.class.getClassLoader());
            return new StaticMethodLookup(owner.getMethod(methodName));
        } catch (ReflectiveOperationException | NoClassDefFoundError absent) {
            return Optional::empty;
        }
    }

    @Override
    public Optional<TransactionManager> find() {
        try {
            return getter.invoke(null) instanceof TransactionManager manager ? Optional.of(manager) : Optional.empty();
        } catch (ReflectiveOperationException e) {
            throw new TerraceException(ErrorCode.UNSPECIFIED, getter + " failed", e);
        }
    }
}
