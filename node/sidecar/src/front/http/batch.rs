//! Many gets or puts in one request. In its JSON, keys are percent-encoded and values are in base64.

use std::{convert::Infallible, fmt, marker::PhantomData};

use axum::{
    body::Body,
    extract::{Request, State},
    http::header::CONTENT_TYPE,
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use futures::stream;
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::json;
use terrace_proto::{
    limits::{BATCH_CALLS, GROUPS},
    v1::{self, KeyResult, call::Request as Ask, key_result},
};
use terrace_sidecar_core::{Error, error::code_name};

use super::{
    HttpError, InTransaction, Shared,
    entry::{read, segments},
};
use crate::{front::gate::Upload, text};

/// A list that is refused as soon as it is too long. Short items take many times their text in memory.
struct AtMost<T, const N: usize>(Vec<T>);

impl<'de, T: Deserialize<'de>, const N: usize> Deserialize<'de> for AtMost<T, N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct List<T, const N: usize>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>, const N: usize> Visitor<'de> for List<T, N> {
            type Value = AtMost<T, N>;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                write!(formatter, "a list of up to {N} items")
            }

            fn visit_str<E: de::Error>(self, _: &str) -> Result<Self::Value, E> {
                Err(misplaced_string(&self))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
                let mut items = Vec::new();
                while let Some(item) = list.next_element()? {
                    if items.len() == N {
                        return Err(de::Error::invalid_length(N + 1, &self));
                    }
                    items.push(item);
                }
                Ok(AtMost(items))
            }
        }
        deserializer.deserialize_any(List(PhantomData))
    }
}

/// Serde's own error quotes the string, in up to six times its size.
fn misplaced_string<E: de::Error>(expected: &dyn de::Expected) -> E {
    E::invalid_type(de::Unexpected::Other("a string"), expected)
}

/// A struct that refuses a string in that way.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = Object<T>;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_str<E: de::Error>(self, _: &str) -> Result<Self::Value, E> {
                Err(misplaced_string(&self))
            }

            fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
                T::deserialize(MapAccessDeserializer::new(fields)).map(Object)
            }
        }
        deserializer.deserialize_any(Fields(PhantomData))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    keys: AtMost<String, BATCH_CALLS>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entries {
    entries: AtMost<Object<NewEntry>, BATCH_CALLS>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewEntry {
    key: String,
    value: String,
    time_to_live: Option<String>,
    time_to_idle: Option<String>,
    groups: Option<AtMost<String, GROUPS>>,
}

impl NewEntry {
    fn into_put(self) -> Result<v1::PutRequest, Error> {
        let not_base64 = |_| Error::invalid(format!("the value of the key {:.100} is not base64", self.key));
        Ok(v1::PutRequest {
            key: text::unescape("key", &self.key)?,
            value: BASE64_STANDARD.decode(&self.value).map_err(not_base64)?.into(),
            time_to_live: self.time_to_live.map(|it| text::duration("timeToLive", &it)).transpose()?,
            time_to_idle: self.time_to_idle.map(|it| text::duration("timeToIdle", &it)).transpose()?,
            groups: self.groups.map(|groups| groups.0).unwrap_or_default(),
            ..Default::default()
        })
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    serde_json::from_slice(body)
        .map(|Object(fields)| fields)
        .map_err(|error| Error::invalid(format!("the body does not fit: {:.200}", error.to_string())))
}

pub async fn get_many(State((cluster, gate)): State<Shared>, request: Request) -> Result<Response, HttpError> {
    let (head, body) = request.into_parts();
    let (cache, transaction) = (segments(&head.uri).0, InTransaction::of(&head.uri)?);
    let mut upload = Upload::new(gate, &head.extensions);
    let Keys { keys } = parse(&read(body, &mut upload, "body").await?)?;
    let keys = keys.0.into_iter().map(|key| text::unescape("key", &key)).collect::<Result<_, _>>()?;
    let like = v1::GetRequest { cache, transaction, ..Default::default() };
    let get = |key| Ask::Get(v1::GetRequest { key, ..like.clone() });
    Ok(respond(cluster.get_all(&like.cache, &like.transaction, keys, get, None).await?))
}

pub async fn put_many(State((cluster, gate)): State<Shared>, request: Request) -> Result<Response, HttpError> {
    let (head, body) = request.into_parts();
    let (cache, transaction) = (segments(&head.uri).0, InTransaction::of(&head.uri)?);
    let mut upload = Upload::new(gate, &head.extensions);
    let Entries { entries } = parse(&read(body, &mut upload, "body").await?)?;
    let puts = entries.0.into_iter().map(|Object(entry)| entry.into_put()).collect::<Result<Vec<_>, _>>()?;
    // The names are copied only once they have been checked.
    let ask = |put: v1::PutRequest| {
        (put.key.clone(), Ask::Put(v1::PutRequest { cache: cache.clone(), transaction: transaction.clone(), ..put }))
    };
    Ok(respond(cluster.write_all(&cache, &transaction, puts.into_iter().map(ask), None).await?))
}

/// One result at a time, so that the values are never all in memory twice.
fn respond(results: Vec<KeyResult>) -> Response {
    let results = results
        .into_iter()
        .enumerate()
        .map(|(place, result)| if place == 0 { "" } else { "," }.to_owned() + &describe(result));
    let parts = [r#"{"results":["#.to_owned()].into_iter().chain(results).chain(["]}".to_owned()]);
    ([(CONTENT_TYPE, "application/json")], Body::from_stream(stream::iter(parts.map(Ok::<_, Infallible>))))
        .into_response()
}

fn describe(KeyResult { key, response }: KeyResult) -> String {
    let (mut json, degraded) = match response {
        Some(key_result::Response::Get(v1::GetResponse { entry: Some(entry), degraded, .. })) => {
            (json!({"value": text::base64(&entry.value), "version": entry.version.to_string()}), degraded)
        }
        Some(key_result::Response::Get(get)) => (json!({}), get.degraded),
        Some(key_result::Response::Put(put)) => {
            (json!({"version": put.applied.then(|| put.version.to_string())}), put.degraded)
        }
        Some(key_result::Response::Error(error)) => {
            (json!({"error": {"code": code_name(error.code()), "message": error.message}}), false)
        }
        Some(key_result::Response::Remove(_)) | None => (json!({}), false),
    };
    json["key"] = json!(text::escape(&key));
    if degraded {
        json["degraded"] = json!(true);
    }
    json.to_string()
}
