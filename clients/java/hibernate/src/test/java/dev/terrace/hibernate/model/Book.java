package dev.terrace.hibernate.model;

import jakarta.persistence.ElementCollection;
import jakarta.persistence.Entity;
import jakarta.persistence.Version;
import java.math.BigDecimal;
import java.time.LocalDate;
import java.util.HashSet;
import java.util.Set;
import org.hibernate.annotations.Cache;
import org.hibernate.annotations.CacheConcurrencyStrategy;
import org.hibernate.annotations.NaturalId;
import org.hibernate.annotations.NaturalIdCache;

@Entity
@Cache(usage = CacheConcurrencyStrategy.READ_WRITE)
@NaturalIdCache
public class Book extends Row {
    public enum Binding {
        PAPER,
        CLOTH
    }

    @Version
    public int version;

    @NaturalId(mutable = true)
    public String isbn;

    public Binding binding = Binding.CLOTH;
    public LocalDate published = LocalDate.of(1999, 1, 2);
    public BigDecimal price = new BigDecimal("9.50");

    @ElementCollection
    @Cache(usage = CacheConcurrencyStrategy.READ_WRITE)
    public Set<String> tags = new HashSet<>();
}
