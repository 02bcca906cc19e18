package dev.terrace.hibernate.model;

import jakarta.persistence.Id;
import jakarta.persistence.MappedSuperclass;

@MappedSuperclass
public abstract class Row {
    @Id
    public long id;

    public long amount;
}
