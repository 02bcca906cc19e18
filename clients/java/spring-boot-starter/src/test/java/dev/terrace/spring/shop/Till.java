package dev.terrace.spring.shop;

import org.springframework.cache.annotation.CacheEvict;
import org.springframework.cache.annotation.CachePut;
import org.springframework.cache.annotation.Cacheable;
import org.springframework.stereotype.Service;
import org.springframework.transaction.annotation.Propagation;
import org.springframework.transaction.annotation.Transactional;

/** Transactions with the test's body, and a cache that can be part of them. */
@Service
public class Till {
    @Transactional
    public void required(Runnable body) {
        body.run();
    }

    @Transactional(propagation = Propagation.REQUIRES_NEW)
    public void requiresNew(Runnable body) {
        body.run();
    }

    @Transactional(propagation = Propagation.NESTED)
    public void nested(Runnable body) {
        body.run();
    }

    @Transactional("terraceTransactionManager")
    public void inTerrace(Runnable body) {
        body.run();
    }

    @Cacheable(cacheNames = "balances", key = "#account", sync = true)
    public long balance(String account, long otherwise) {
        return otherwise;
    }

    @CachePut(cacheNames = "balances", key = "#account")
    public long set(String account, long balance) {
        return balance;
    }

    @CacheEvict("balances")
    public void close(String account) {}
}
