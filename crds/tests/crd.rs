use serde_json::{Value, json};
use terrace_crds::{CacheClusterSpec, crd, crd_yaml, read, reference};

const SHOP: &str =
    "apiVersion: terrace.dev/v1alpha1\nkind: CacheCluster\nmetadata:\n  name: shop\nspec:\n  stripes: 2\n";
const SHOP_JSON: &str = r#"{"apiVersion": "terrace.dev/v1alpha1", "kind": "CacheCluster", "metadata": {"name": "shop"}, "spec": {"stripes": 2}}"#;

fn refusal(file: &str) -> String {
    read(file.as_bytes(), None).unwrap_err().to_string()
}

#[test]
fn the_checked_in_crd_matches_the_types() {
    assert!(include_str!("../cachecluster.yaml") == crd_yaml(), "run `make manifests`");
    assert!(include_str!("../../docs/reference.md") == reference(), "run `make manifests`");
}

#[test]
fn every_field_has_a_description() {
    fn check(schema: &Value, path: &str) -> usize {
        let fields = schema["properties"].as_object().or(schema["items"]["properties"].as_object());
        let fields = fields.into_iter().flatten().filter(|(name, _)| *name != "metadata");
        let counts = fields.map(|(name, field)| {
            assert!(field["description"].is_string(), "{path}.{name} has no description");
            1 + check(field, &format!("{path}.{name}"))
        });
        counts.sum()
    }
    let crd = serde_json::to_value(crd()).unwrap();
    assert!(check(&crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], "") > 20);
}

#[test]
fn bad_specs_are_refused_by_field_and_good_ones_have_a_plan() {
    for case in serde_yaml::from_str::<Vec<Value>>(include_str!("specs.yaml")).unwrap() {
        let metadata = json!({"name": case["name"].as_str().unwrap_or("shop")});
        let object = json!({"apiVersion": "terrace.dev/v1alpha1", "kind": "CacheCluster", "metadata": metadata, "spec": case["spec"]});
        match (read(object.to_string().as_bytes(), None), case["refused"].as_str()) {
            (Ok(cluster), None) => assert!(cluster.plan().unwrap().memory >= 16 << 20),
            (Err(error), Some(field)) => assert!(error.to_string().contains(field), "{case}: {error}"),
            (verdict, _) => panic!("{case}: {verdict:?}"),
        }
    }
}

#[test]
fn storage_can_grow_and_what_would_lose_data_is_refused() {
    let with = |storage, cache| format!("{SHOP}  storage: {storage}\n  caches: [{{name: a, {cache}}}]\n");
    let old = read(with("{size: 1Gi}", "persistence: Periodic").as_bytes(), None).unwrap();
    let change = |storage, cache| read(with(storage, cache).as_bytes(), Some(&old)).map_err(|error| error.to_string());
    assert!(change("{size: 2Gi, whenDeleted: Delete}", "persistence: Synced, overflow: true").is_ok());
    for (storage, cache, refusal) in [
        ("{size: 900Mi}", "persistence: Periodic", "size cannot be lowered"),
        ("{size: 1Gi, className: other}", "persistence: Periodic", "className cannot be changed"),
        ("{size: 1Gi, engine: Sqlite}", "persistence: Periodic", "engine cannot be changed"),
        ("null", "persistence: None", "storage cannot be added to or taken from"),
        ("{size: 1Gi}", "persistence: None", "persistence cannot be turned on or off"),
    ] {
        assert!(change(storage, cache).unwrap_err().contains(refusal), "{storage} {cache}");
    }
}

#[test]
fn a_cache_can_change_its_mode_of_transactions_but_not_gain_or_lose_them() {
    let with = |name, mode| format!("{SHOP}  caches: [{{name: {name}, consistency: Strong, transactions: {mode}}}]\n");
    let change = |old: String, new: String| read(new.as_bytes(), Some(&read(old.as_bytes(), None).unwrap()));
    assert!(
        change(with("a", "Local"), with("a", "XaStrict")).is_ok() && change(with("a", "None"), with("b", "Xa")).is_ok()
    );
    for (old, new) in [("None", "Local"), ("Xa", "None")] {
        assert!(change(with("a", old), with("a", new)).unwrap_err().to_string().contains("cannot be turned on or off"));
    }
}

#[test]
fn a_cache_can_change_its_mode_but_not_from_or_to_invalidation() {
    let with = |mode| format!("{SHOP}  caches: [{{name: a, mode: {mode}}}]\n");
    let change = |old, new| read(with(new).as_bytes(), Some(&read(with(old).as_bytes(), None).unwrap()));
    assert!(change("Partitioned", "Replicated").is_ok());
    for (old, new) in [("Replicated", "Invalidation"), ("Invalidation", "Partitioned")] {
        assert!(change(old, new).unwrap_err().to_string().contains("mode cannot be changed"));
    }
}

#[test]
fn every_form_that_kubectl_reads_gives_the_same_cluster() {
    let utf16 =
        |bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{SHOP}").encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let texts = [
        SHOP.into(),
        format!("\u{feff}{}", SHOP.replace('\n', "\r\n")),
        format!("---\n# Only a comment\n---\nkind: Service\n---\n{SHOP}---\n"),
        SHOP.replace("stripes: 2", "<<: {stripes: 2}"),
        format!("{SHOP}status: {{anything: 1}}\n"),
        format!("\u{feff}\t{SHOP_JSON}"),
        format!("{{\"kind\": \"Service\"}}\n{SHOP_JSON}"),
        format!("{{\"kind\": \"List\", \"items\": [{SHOP_JSON}]}}"),
        SHOP_JSON.replace('"', ""),
    ];
    for file in texts.map(String::into_bytes).into_iter().chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]) {
        let cluster = read(&file, None).unwrap_or_else(|error| panic!("{}: {error}", String::from_utf8_lossy(&file)));
        assert_eq!(cluster.spec, CacheClusterSpec { stripes: 2, ..CacheClusterSpec::default() });
        assert_eq!(cluster.plan().unwrap().members[1], ["shop-1-0", "shop-1-1"]);
    }
}

#[test]
fn a_mistake_is_named() {
    assert!(refusal(&SHOP.replace("stripes", "strips")).contains("spec.strips: unknown field; did you mean stripes?"));
    assert!(refusal(&SHOP.replace("spec", "specs")).contains("specs: unknown field"));
    assert!(refusal(&SHOP.replace("  name", "  lables: {}\n  name")).contains("metadata.lables: unknown field"));
    assert!(refusal(&SHOP.replace("v1alpha1", "v1")).contains("apiVersion: must be terrace.dev/v1alpha1"));
    assert!(refusal(&SHOP.replace("CacheCluster", "Cachecluster")).contains("only \"Cachecluster\""));
    assert!(refusal(&SHOP.replace("  stripes", "\tstripes")).contains("line 6"));
    assert!(refusal(&format!("{SHOP}  stripes: 3\n")).contains("duplicate"));
    assert!(refusal(&format!("{SHOP}---\n{}", SHOP.replace("shop", "other"))).contains("\"shop\", \"other\""));
    assert!(refusal("").contains("no object"));
    assert!(refusal("- 1\n- text").contains("no object"));
    assert!(read(b"\xff\xff", None).unwrap_err().to_string().contains("UTF-8"));
}
