package dev.terrace.hibernate;

import java.util.List;
import org.hibernate.boot.registry.selector.SimpleStrategyRegistrationImpl;
import org.hibernate.boot.registry.selector.StrategyRegistration;
import org.hibernate.boot.registry.selector.StrategyRegistrationProvider;
import org.hibernate.cache.spi.RegionFactory;

/** Makes {@code terrace} a value of {@code hibernate.cache.region.factory_class}, and its default if it is alone. */
public final class ShortName implements StrategyRegistrationProvider {
    /** For the service loader. */
    public ShortName() {}

    @Override
    public Iterable<StrategyRegistration<?>> getStrategyRegistrations() {
        return List.of(
                new SimpleStrategyRegistrationImpl<>(RegionFactory.class, TerraceRegionFactory.class, "terrace"));
    }
}
