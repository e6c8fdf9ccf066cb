"""The API's reference at /docs: what is added to the OpenAPI document that the routes give."""
