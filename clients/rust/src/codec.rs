//! How values become bytes. None of these runs code that the bytes name.

use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};

use crate::BoxError;

pub trait Codec<V>: Send + Sync + 'static {
    fn encode(&self, value: &V) -> Result<Bytes, BoxError>;
    fn decode(&self, bytes: Bytes) -> Result<V, BoxError>;
}

/// The default. An integer is also a counter.
#[derive(Clone, Copy, Debug)]
pub struct Json;

impl<V: Serialize + DeserializeOwned> Codec<V> for Json {
    fn encode(&self, value: &V) -> Result<Bytes, BoxError> {
        Ok(serde_json::to_vec(value)?.into())
    }

    fn decode(&self, bytes: Bytes) -> Result<V, BoxError> {
        Ok(serde_json::from_slice(&bytes)?)
    }
}

/// With the names of fields, so that a struct can gain some.
#[derive(Clone, Copy, Debug)]
pub struct MessagePack;

impl<V: Serialize + DeserializeOwned> Codec<V> for MessagePack {
    fn encode(&self, value: &V) -> Result<Bytes, BoxError> {
        Ok(rmp_serde::to_vec_named(value)?.into())
    }

    fn decode(&self, bytes: Bytes) -> Result<V, BoxError> {
        Ok(rmp_serde::from_slice(&bytes)?)
    }
}

/// UTF-8, without quotes.
#[derive(Clone, Copy, Debug)]
pub struct Text;

impl Codec<String> for Text {
    fn encode(&self, value: &String) -> Result<Bytes, BoxError> {
        Ok(value.clone().into())
    }

    fn decode(&self, bytes: Bytes) -> Result<String, BoxError> {
        Ok(String::from_utf8(bytes.into())?)
    }
}

/// Copies nothing. A value that was read shares its memory with the others of its batch.
#[derive(Clone, Copy, Debug)]
pub struct Raw;

impl Codec<Bytes> for Raw {
    fn encode(&self, value: &Bytes) -> Result<Bytes, BoxError> {
        Ok(value.clone())
    }

    fn decode(&self, bytes: Bytes) -> Result<Bytes, BoxError> {
        Ok(bytes)
    }
}
