//! `s3://` paths, through the `object_store` crate.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{ClientOptions, ObjectStore};
use url::Url;

const KEYS: [Key; 3] = [Key::AccessKeyId, Key::SecretAccessKey, Key::Token];
const ENDPOINTS: [Key; 2] = [Key::S3Endpoint, Key::Endpoint];

/// DataFusion's object stores, and one for each S3 bucket that a path names.
///
/// A bucket's settings are the `AWS_*` variables, such as `AWS_ACCESS_KEY_ID` and
/// `AWS_ENDPOINT_URL`, and then the options. No error shows a key.
///
/// ```
/// use arrow_enum::sql;
///
/// let stores = sql::S3Stores::try_new([("region", "eu-north-1"), ("skip_signature", "true")])?;
/// let ctx = sql::new_session_with_stores(std::sync::Arc::new(stores))?;
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
#[derive(Default)]
pub struct S3Stores {
    known: DefaultObjectStoreRegistry,
    options: Vec<(Key, String)>,
}

impl S3Stores {
    /// The options have the names of [`AmazonS3ConfigKey`](Key), with or without `aws_`.
    pub fn try_new(
        options: impl IntoIterator<Item = (impl AsRef<str>, impl Into<String>)>,
    ) -> Result<Self> {
        let options = options.into_iter().map(|(name, value)| {
            let name = name.as_ref();
            let unknown = |_| config_datafusion_err!("S3 has no option '{name}'; it has 'endpoint', 'region', 'access_key_id', 'secret_access_key' and others");
            Ok((name.to_lowercase().parse().map_err(unknown)?, value.into()))
        });
        Ok(Self { options: options.collect::<Result<_>>()?, ..Self::default() })
    }

    fn settings(&self) -> Vec<(Key, String)> {
        // Keys and endpoints each come from one place, so that no token goes with another's key.
        let is_replaced = |key: &Key| {
            let mut groups =
                [&KEYS[..], &ENDPOINTS].into_iter().filter(|group| group.contains(key));
            groups.any(|group| self.options.iter().any(|(own, _)| group.contains(own)))
        };
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            let name = name.into_string().ok().filter(|name| name.starts_with("AWS_"))?;
            Some((name.to_lowercase().parse().ok()?, value.into_string().ok()?))
        });
        variables.filter(|(key, _)| !is_replaced(key)).chain(self.options.iter().cloned()).collect()
    }

    fn open(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        let settings = self.settings();
        let of = |group: &'static [Key]| {
            settings.iter().filter(|(key, _)| group.contains(key)).map(|(_, value)| value)
        };
        if !url.username().is_empty() || of(&ENDPOINTS).any(|endpoint| endpoint.contains('@')) {
            return config_err!(
                "keys in an S3 address would show in messages; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            );
        }
        // The client panics on these.
        if of(&[Key::AccessKeyId, Key::Token, Key::Region, Key::DefaultRegion])
            .any(|value| value.contains(char::is_control))
        {
            return config_err!(
                "an S3 key or region has a line break or another control character"
            );
        }
        if of(&ENDPOINTS)
            .any(|own| !Url::parse(own).is_ok_and(|own| own.has_host()) || own.contains(' '))
        {
            return config_err!("an S3 endpoint is a URL, such as https://storage.example:9000");
        }
        let builder = AmazonS3Builder::new()
            .with_bucket_name(url.host_str().unwrap_or_default())
            .with_allow_http(of(&ENDPOINTS).any(|endpoint| endpoint.starts_with("http://")))
            .with_http_connector(Discreet {
                inner: ReqwestConnector::default(),
                keys: of(&KEYS).cloned().collect(),
            });
        let builder =
            settings.iter().fold(builder, |builder, (key, value)| builder.with_config(*key, value));
        Ok(Arc::new(builder.build()?))
    }
}

impl ObjectStoreRegistry for S3Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.known.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.known.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        match self.known.get_store(url) {
            Err(_) if url.scheme() == "s3" => {
                let store = self.open(url)?;
                self.known.register_store(url, Arc::clone(&store));
                Ok(store)
            }
            found => found,
        }
    }
}

impl fmt::Debug for S3Stores {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("S3Stores").finish_non_exhaustive()
    }
}

/// Cuts each refusal down to its code and message. S3 repeats the request in it, keys included.
struct Discreet<T> {
    inner: T,
    keys: Vec<String>,
}

impl<T> fmt::Debug for Discreet<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Discreet").finish_non_exhaustive()
    }
}

impl HttpConnector for Discreet<ReqwestConnector> {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Discreet {
            inner: self.inner.connect(options)?,
            keys: self.keys.clone(),
        }))
    }
}

#[async_trait]
impl HttpService for Discreet<HttpClient> {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.inner.execute(request).await?;
        if response.status().as_u16() < 400 {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = String::from_utf8_lossy(&body.bytes().await?).into_owned();
        let element = |name| Some(body.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
        let text = [element("Code"), element("Message")]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(": ");
        let keys = self.keys.iter().filter(|key| !key.is_empty());
        Ok(HttpResponse::from_parts(
            head,
            keys.fold(text, |text, key| text.replace(key, "***")).into(),
        ))
    }
}
