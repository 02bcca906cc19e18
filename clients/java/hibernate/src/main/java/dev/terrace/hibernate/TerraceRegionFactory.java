package dev.terrace.hibernate;

import dev.terrace.client.TerraceClient;
import dev.terrace.hibernate.RegionCaches.Use;
import java.time.Clock;
import java.util.Collection;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.hibernate.boot.spi.SessionFactoryOptions;
import org.hibernate.cache.CacheException;
import org.hibernate.cache.cfg.spi.DomainDataCachingConfig;
import org.hibernate.cache.cfg.spi.DomainDataRegionBuildingContext;
import org.hibernate.cache.cfg.spi.DomainDataRegionConfig;
import org.hibernate.cache.spi.CacheTransactionSynchronization;
import org.hibernate.cache.spi.DomainDataRegion;
import org.hibernate.cache.spi.QueryResultsRegion;
import org.hibernate.cache.spi.RegionFactory;
import org.hibernate.cache.spi.TimestampsRegion;
import org.hibernate.cache.spi.access.AccessType;
import org.hibernate.cache.spi.support.RegionNameQualifier;
import org.hibernate.engine.spi.SessionFactoryImplementor;
import org.hibernate.engine.spi.SharedSessionContractImplementor;
import org.hibernate.engine.transaction.jta.platform.spi.JtaPlatform;
import org.hibernate.resource.transaction.spi.TransactionCoordinatorBuilder;

/** Hibernate's second-level cache, with a Terrace cache for each region. Its short name is {@code terrace}. */
@SuppressWarnings("serial") // Every Hibernate service is Serializable, and none is serialized.
public final class TerraceRegionFactory implements RegionFactory {
    static final System.Logger LOG = System.getLogger(TerraceRegionFactory.class.getName());

    private final Clock clock;
    private SessionFactoryOptions options;
    private Settings settings;
    private Timeline timeline;
    private TerraceClient client;
    private RegionCaches caches;
    private Transactions transactions;
    private Values values;

    public TerraceRegionFactory() {
        this(Clock.systemUTC());
    }

    TerraceRegionFactory(Clock clock) {
        this.clock = clock;
    }

    @Override
    public synchronized void start(SessionFactoryOptions options, Map<String, Object> properties) {
        if (client != null) {
            throw new CacheException("each session factory needs a TerraceRegionFactory of its own");
        }
        this.options = options;
        settings = Settings.from(properties);
        timeline = new Timeline(clock, settings);
        JtaPlatform platform = options.getServiceRegistry().requireService(JtaPlatform.class);
        var builder = TerraceClient.builder()
                .transactionManager(() -> Optional.ofNullable(platform.retrieveTransactionManager()));
        settings.address().ifPresent(builder::address);
        client = builder.build();
        caches = new RegionCaches(client);
        transactions = new Transactions(client.transactions(), platform);
    }

    @Override
    public synchronized void stop() {
        if (client != null) {
            client.close();
            client = null;
            values = null;
        }
    }

    @Override
    public DomainDataRegion buildDomainDataRegion(
            DomainDataRegionConfig config, DomainDataRegionBuildingContext context) {
        String name = qualify(config.getRegionName());
        Use use = useOf(config);
        var slots = new Slots(caches.open(name, use), timeline);
        if (use != Use.TRANSACTIONAL) {
            Store.ifPossible(name, () -> slots.fence() != null);
        } else if (options.getServiceRegistry().requireService(TransactionCoordinatorBuilder.class).isJta()) {
            Store.ifPossible(name, () -> transactions.briefly(slots::fence) != null);
        } else {
            throw new CacheException("the region " + name + " is transactional, which needs JTA transactions");
        }
        var shared = new DomainRegion.Shared(this, timeline, values(context.getSessionFactory()), transactions);
        return new DomainRegion(config, context, shared, slots);
    }

    @Override
    public QueryResultsRegion buildQueryResultsRegion(String name, SessionFactoryImplementor factory) {
        return new QueryRegion(name, this, caches.open(qualify(name), Use.PLAIN), values(factory));
    }

    @Override
    public TimestampsRegion buildTimestampsRegion(String name, SessionFactoryImplementor factory) {
        return new TableTimestamps(name, this, caches.open(qualify(name), Use.TIMESTAMPS), timeline);
    }

    @Override
    public CacheTransactionSynchronization createTransactionContext(SharedSessionContractImplementor session) {
        return new DeferredLoads(this);
    }

    @Override
    public String qualify(String regionName) {
        return RegionNameQualifier.INSTANCE.qualify(regionName, options);
    }

    @Override
    public long nextTimestamp() {
        return timeline.next();
    }

    @Override
    public long getTimeout() {
        return timeline.lockTimeout();
    }

    @Override
    public AccessType getDefaultAccessType() {
        return AccessType.READ_WRITE;
    }

    @Override
    public boolean isMinimalPutsEnabledByDefault() {
        return true;
    }

    private synchronized Values values(SessionFactoryImplementor factory) {
        if (values == null) {
            values = new Values(settings.allowedClasses(), factory);
        }
        return values;
    }

    private static Use useOf(DomainDataRegionConfig config) {
        Set<AccessType> types = Stream.<Collection<? extends DomainDataCachingConfig>>of(
                        config.getEntityCaching(), config.getCollectionCaching(), config.getNaturalIdCaching())
                .flatMap(Collection::stream)
                .map(DomainDataCachingConfig::getAccessType)
                .collect(Collectors.toSet());
        if (!types.contains(AccessType.TRANSACTIONAL)) {
            return types.contains(AccessType.READ_WRITE) ? Use.READ_WRITE : Use.PLAIN;
        }
        if (types.size() > 1) {
            throw new CacheException("the region " + config.getRegionName() + " mixes transactional with other data");
        }
        return Use.TRANSACTIONAL;
    }
}
