// The random runs of the quick tier, at their full length. See `chooseLength`.
import '../access/grants-property.test.js';
import '../browse/listing.test.js';
import '../http/parsers.test.js';
