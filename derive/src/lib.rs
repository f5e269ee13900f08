//! The derive macro behind the feature `derive` of `arrow-enum`, where it is documented.

use std::collections::HashSet;

use heck::{ToKebabCase, ToLowerCamelCase, ToShoutySnakeCase, ToSnakeCase};
use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{
    Attribute, Data, DeriveInput, Error, Fields, LitStr, Result, Variant, parse_macro_input,
};

const MAX_MEMBERS: usize = i16::MAX as usize;
const MAX_LABEL_BYTES: usize = 65_535;
/// Leaves room in a type's 16 MiB of metadata for escaping every byte.
const MAX_BYTES: usize = 2 << 20;

/// Implements `ArrowEnum` for an enum without fields.
#[proc_macro_derive(ArrowEnum, attributes(arrow_enum))]
pub fn derive_arrow_enum(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(&parse_macro_input!(input)).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let variants: Vec<_> = match &input.data {
        Data::Enum(data) if input.generics.params.is_empty() => data.variants.iter().collect(),
        _ => return Err(Error::new_spanned(name, "ArrowEnum takes an enum without generics")),
    };
    if !(1..=MAX_MEMBERS).contains(&variants.len()) {
        return Err(Error::new_spanned(
            name,
            format!("ArrowEnum takes 1 to {MAX_MEMBERS} variants"),
        ));
    }
    let labels = labels(input, &variants)?;
    let names: Vec<_> = variants.iter().map(|variant| &variant.ident).collect();
    let are_chosen = variants.iter().any(|variant| variant.discriminant.is_some());
    let codes = names.iter().zip(1i128..).map(|(variant, number)| match are_chosen {
        true => quote!(#name::#variant as ::core::primitive::i128),
        false => quote!(#number),
    });
    let (count, places, is_wide) = (names.len(), Vec::from_iter(0..names.len()), is_wide(input));

    // The caller's items and imports are in scope here, whatever the span. So every path is
    // absolute, and every new name has a prefix: a pattern `code` would mean an imported variant.
    Ok(quote! {
        const _: () = {
            const __ARROW_ENUM_CODES: [::core::primitive::i128; #count] = [#(#codes),*];
            const __ARROW_ENUM_WIDE: ::core::primitive::bool =
                #is_wide || !::arrow_enum::derived::fit(&__ARROW_ENUM_CODES, 8);
            ::core::assert!(
                ::arrow_enum::derived::fit(&__ARROW_ENUM_CODES, 16),
                "an enum's codes go from -32768 to 32767"
            );
            type __ArrowEnumWidth = <::arrow_enum::derived::Wide<__ARROW_ENUM_WIDE>
                as ::arrow_enum::derived::Storage>::Width;

            #[automatically_derived]
            impl ::arrow_enum::ArrowEnum for #name {
                type Width = __ArrowEnumWidth;

                fn enum_type() -> &'static ::arrow_enum::EnumType<__ArrowEnumWidth> {
                    static __ARROW_ENUM_TYPE:
                        ::std::sync::OnceLock<::arrow_enum::EnumType<__ArrowEnumWidth>> =
                        ::std::sync::OnceLock::new();
                    __ARROW_ENUM_TYPE.get_or_init(|| ::arrow_enum::derived::enum_type(
                        &[#(#labels),*],
                        &__ARROW_ENUM_CODES,
                        #are_chosen,
                    ))
                }

                #[inline]
                fn label(&self) -> &'static ::core::primitive::str {
                    match self { #(#name::#names => #labels,)* }
                }

                #[inline]
                fn code(&self) -> ::core::primitive::i16 {
                    match self {
                        #(#name::#names => const { __ARROW_ENUM_CODES[#places] as _ },)*
                    }
                }

                #[inline]
                fn from_code(__arrow_enum_code: ::core::primitive::i16) -> ::core::option::Option<Self> {
                    match __arrow_enum_code {
                        #(_ if __arrow_enum_code
                            == const { __ARROW_ENUM_CODES[#places] as ::core::primitive::i16 } =>
                            ::core::option::Option::Some(#name::#names),)*
                        _ => ::core::option::Option::None,
                    }
                }
            }
        };
    })
}

fn labels(input: &DeriveInput, variants: &[&Variant]) -> Result<Vec<String>> {
    let case = setting(&input.attrs, "rename_all")?;
    let in_case: fn(&str) -> String = match case.as_ref().map(LitStr::value).as_deref() {
        None => str::to_owned,
        Some("lowercase") => str::to_lowercase,
        Some("UPPERCASE") => str::to_uppercase,
        Some("snake_case") => str::to_snake_case,
        Some("SCREAMING_SNAKE_CASE") => str::to_shouty_snake_case,
        Some("kebab-case") => str::to_kebab_case,
        Some("camelCase") => str::to_lower_camel_case,
        Some(_) => {
            let cases =
                "lowercase, UPPERCASE, snake_case, SCREAMING_SNAKE_CASE, kebab-case or camelCase";
            return Err(Error::new_spanned(case, format!("expected {cases}")));
        }
    };
    let (mut seen, mut bytes) = (HashSet::new(), 0);
    let label_of = |variant: &&Variant| {
        let label = match setting(&variant.attrs, "rename")? {
            Some(label) => label.value(),
            None => in_case(&variant.ident.unraw().to_string()),
        };
        bytes += label.len();
        let fault = if !matches!(variant.fields, Fields::Unit) {
            "a variant of an ArrowEnum has no fields".into()
        } else if label.len() > MAX_LABEL_BYTES || bytes > MAX_BYTES {
            format!("a label takes up to {MAX_LABEL_BYTES} bytes, and all up to {MAX_BYTES}")
        } else if !seen.insert(label.clone()) {
            format!("another variant has the label {label:?}")
        } else {
            return Ok(label);
        };
        Err(Error::new_spanned(variant, fault))
    };
    variants.iter().map(label_of).collect()
}

/// The value of `#[arrow_enum(key = "...")]`. Any other key is an error.
fn setting(attributes: &[Attribute], key: &str) -> Result<Option<LitStr>> {
    let mut value = None;
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("arrow_enum")) {
        attribute.parse_nested_meta(|meta| {
            if !meta.path.is_ident(key) || value.is_some() {
                return Err(meta.error(format!("expected one `{key}`")));
            }
            value = Some(meta.value()?.parse()?);
            Ok(())
        })?;
    }
    Ok(value)
}

fn is_wide(input: &DeriveInput) -> bool {
    let lists = input.attrs.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    let mut words =
        lists.filter(|list| list.path.is_ident("repr")).flat_map(|list| list.tokens.clone());
    words.any(|word| matches!(word.to_string().as_str(), "i16" | "u16"))
}
