<?xml version="1.0" encoding="UTF-8"?>
<properties>
  <entry key="CoreEnvironmentBean.nodeIdentifier">test</entry>
  <entry key="ObjectStoreEnvironmentBean.objectStoreDir">target/narayana</entry>
  <entry key="CoordinatorEnvironmentBean.transactionStatusManagerEnable">NO</entry>
  <entry key="CoordinatorEnvironmentBean.defaultTimeout">180</entry>
</properties>
